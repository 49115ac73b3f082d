// Package pionlog sends the log of pion's libraries to a slog.Logger. Left alone
// they read the environment and write to the terminal.
package pionlog
