"""The plant's model, its accounting, what is learnt about it, and the control decision."""
