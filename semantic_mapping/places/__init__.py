"""Loop closure and relocalisation, by shape and by objects."""
