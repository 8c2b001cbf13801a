"""Path loss, shadowing, delay profiles and fading."""
