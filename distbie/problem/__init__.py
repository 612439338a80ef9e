"""What the user asks: medium, shapes, boundary conditions, incident waves. Validated once, then immutable."""
