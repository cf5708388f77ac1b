"""The paper's two iterations, their starts, and the eigensolver that the starts use."""
