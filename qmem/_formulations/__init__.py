"""One folder for each wave equation. Each holds its weak form once, and hands the core its matrices."""
