"""The simulated link: impairments and fading."""
