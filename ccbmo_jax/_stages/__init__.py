"""Running traced code as stages that never call the model, so that an edit recompiles none."""
