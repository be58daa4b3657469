"""Case-control risk surfaces (Kelsall and Diggle 1998)."""
