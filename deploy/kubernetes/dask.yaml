apiVersion: apps/v1
kind: Deployment
metadata:
  name: scheduler
spec:
  # Two schedulers behind one service would each have half of a conversation.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: scheduler}
  template:
    metadata:
      labels: {app: scheduler}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, runAsGroup: 10001, fsGroup: 10001}
      containers:
        - name: scheduler
          image: tightlip
          command: [dask, scheduler, --protocol, tls, --host, $(POD_IP), --port, "8786"]
          args: [--no-dashboard, --dashboard-address, "127.0.0.1:8787"]
          ports:
            - {name: dask, containerPort: 8786}
          envFrom:
            - configMapRef: {name: dask-tls}
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          resources:
            requests: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: home, mountPath: /var/lib/tightlip}
            - {name: dask-tls, mountPath: /var/lib/dask-tls, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: home, emptyDir: {}}
        - {name: dask-tls, secret: {secretName: dask-tls}}
---
apiVersion: v1
kind: Service
metadata:
  name: scheduler
spec:
  selector: {app: scheduler}
  ports:
    - {name: dask, port: 8786, targetPort: dask}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  replicas: 2
  selector:
    matchLabels: {app: worker}
  template:
    metadata:
      labels: {app: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, runAsGroup: 10001, fsGroup: 10001}
      containers:
        - name: worker
          image: tightlip
          command: [dask, worker, "tls://scheduler:8786", --nthreads, $(CORES), --no-nanny]
          args: [--no-dashboard, --dashboard-address, "127.0.0.1:8787"]
          envFrom:
            - configMapRef: {name: dask-tls}
          env:
            - name: CORES
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
          resources:
            requests: {cpu: "2", memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            # The same sandbox as the server's, so the same profiles.
            seccompProfile: {type: Unconfined}
            appArmorProfile: {type: Unconfined}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: home, mountPath: /var/lib/tightlip}
            - {name: dask-tls, mountPath: /var/lib/dask-tls, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: home, emptyDir: {}}
        - {name: dask-tls, secret: {secretName: dask-tls}}
