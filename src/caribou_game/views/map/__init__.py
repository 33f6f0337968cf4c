"""Where each patch lies on a map, with or without shapes and coordinates."""
