apiVersion: v1
kind: Namespace
metadata:
  name: tightlip
  labels:
    # The baseline level forbids the Unconfined profiles that the sandbox needs. No pod here is
    # privileged, runs as root or holds a capability.
    pod-security.kubernetes.io/enforce: privileged
