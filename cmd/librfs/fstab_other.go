//go:build !linux

package main

func (*env) helper(string) func() error { return nil }
