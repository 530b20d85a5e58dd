# For `dg dev` in a checkout, whose history lasts until it stops. `pta ui` uses dagster_home/ instead.
telemetry: {enabled: false}
nux: {enabled: false}
