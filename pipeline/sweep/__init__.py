"""The driver's side of a sweep.

A `plan` is checked and joined to the store's `record`. The `backlog` cuts the remaining work into
tasks. The `driver` hands them to a cluster, checks what comes back, and alone writes the store.
"""
