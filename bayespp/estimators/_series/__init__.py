"""What the estimators by trigonometric series share."""
