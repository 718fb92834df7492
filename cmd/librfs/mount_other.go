//go:build !linux

package main

import "github.com/spf13/cobra"

// Mounting needs Linux, so no store is ever mounted here.

func mountCommands(*env) []*cobra.Command { return nil }

func (*env) forward(string) error { return errNoMount }

func mountPointsOf(string) []string { return nil }
