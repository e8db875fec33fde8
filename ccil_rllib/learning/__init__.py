"""The mathematics: networks, normalisers, GAE, the TRPO step, discriminator and multipliers."""
