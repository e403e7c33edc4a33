# Top-50 for every node of a billion-edge store. Set the image, the bucket and the secret, then:
#     kubectl apply -f cluster/kuberay-rayjob.yaml
# It needs KubeRay 1.5.1 or later.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: probesim-topk
spec:
  entrypoint: python jobs/topk.py s3://my-bucket/graph-store --all -k 50 --out s3://my-bucket/similar
  backoffLimit: 3 # each new try goes on from the finished parts; add --overwrite to run it nightly
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token # Ray will not start without one
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
        object-store-memory: "15000000000"
      template:
        spec:
          containers:
            - name: ray-head
              image: probesim-ray
              envFrom:
                - secretRef:
                    name: storage-credentials
              resources:
                # The driver copies a remote store to disk before it goes into the object store.
                requests: { cpu: "4", memory: 32Gi, ephemeral-storage: 30Gi }
                limits: { memory: 32Gi }
    workerGroupSpecs:
      - groupName: workers
        replicas: 1
        minReplicas: 1
        maxReplicas: 16
        rayStartParams:
          object-store-memory: "15000000000"
        template:
          spec:
            containers:
              - name: ray-worker
                image: probesim-ray
                envFrom:
                  - secretRef:
                      name: storage-credentials
                resources:
                  requests: { cpu: "16", memory: 48Gi }
                  limits: { cpu: "16", memory: 48Gi }
