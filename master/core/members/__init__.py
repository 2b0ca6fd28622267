"""Workers coming and going: processes, remote workers and changes of size."""
