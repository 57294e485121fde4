"""What past curtailments cut and cost, held against a baseline of like days."""
