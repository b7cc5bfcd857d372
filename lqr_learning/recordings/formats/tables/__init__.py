"""Tables as spreadsheets, loggers and PlotJuggler save them."""
