"""The Processing algorithms. Nothing here imports numpy until an algorithm runs."""
