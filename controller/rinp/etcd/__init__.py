"""The state and the election in etcd. Every call blocks, so the controller makes them in threads of their own."""
