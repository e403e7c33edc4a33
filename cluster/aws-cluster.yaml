# Ray's VM launcher, sized for a billion edges. Set the region, the images and the profiles, then:
#     ray up cluster/aws-cluster.yaml && ray dashboard cluster/aws-cluster.yaml
cluster_name: probesim
max_workers: 16
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false # or else `ray down` only stops the instances, and keeps their disks
auth:
  ssh_user: ubuntu
docker:
  image: rayproject/ray:2.61.0-py311-cpu
  container_name: ray
  run_options: ["--shm-size=16g"]

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 }
    node_config:
      InstanceType: m7a.2xlarge # 32 GiB
      # A current Ubuntu with Docker, in your region. Ray's default is an image of Ubuntu 18.04.
      ImageId: &image ami-of-your-region
      # Its role launches the workers, so it needs iam:PassRole for theirs; see docs/cluster.md.
      IamInstanceProfile: { Name: my-head-profile }
      BlockDeviceMappings:
        - { DeviceName: /dev/sda1, Ebs: { VolumeSize: 200 } }
  worker:
    min_workers: 1
    max_workers: 16
    resources: {}
    node_config:
      InstanceType: m7a.4xlarge # 16 cores, 64 GiB
      ImageId: *image
      InstanceMarketOptions: { MarketType: spot }
      IamInstanceProfile: { Name: my-profile-that-can-write-the-bucket }

# Each list replaces Ray's default, so it repeats the stop and the limit of open files.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; ray start --head --port=6379 --num-cpus=0 --object-store-memory=15000000000
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --object-store-memory=15000000000
