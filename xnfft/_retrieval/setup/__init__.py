"""What depends on the call and the geometry alone: the request, the sources and the operator."""
