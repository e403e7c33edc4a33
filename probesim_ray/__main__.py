from probesim_ray.cli import main

main()
