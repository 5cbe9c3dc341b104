"""What is wrong with the data or the model, and what each estimate rests on."""
