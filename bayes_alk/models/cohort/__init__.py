"""The default model. `model.py` is its card, and `own_fish.py` draws what its likelihood integrates out."""
