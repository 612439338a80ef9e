"""Machine-level tools with no physics in them: compilation, SIMD lanes, index arithmetic, block matrices."""
