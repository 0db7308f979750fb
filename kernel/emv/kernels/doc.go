// Package kernels gathers this module's six contactless kernels:
//
//	entry, err := emv.NewEntryPoint(config, options, kernels.Default()...)
package kernels
