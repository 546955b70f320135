"""The bundled studies, installed as fastsim._studies."""
