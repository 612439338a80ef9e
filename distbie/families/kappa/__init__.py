"""Point sources in space, by the 2.5D method: a sum of plane problems over the wavenumber κ along z.

    u(x, y, z) = (1/π) ∫₀^∞ u₂(x, y; κ) cos κz dκ

Only what the boundaries radiate is summed so. The sources' own fields come by wavenumber integration.
"""
