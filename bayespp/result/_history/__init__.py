"""What the estimators and the models of events that depend on earlier ones share."""
