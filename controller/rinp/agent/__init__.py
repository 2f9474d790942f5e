"""What runs on a compute host, and the protocol that it speaks."""
