"""TE and TM in the plane: one unknown u, which is Ez or Hz."""
