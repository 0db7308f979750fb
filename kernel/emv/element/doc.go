// Package element names EMV's data elements, and defines each once for the kernels
// and the dictionary alike: its format and length, who may supply it and where,
// and how to put its value into words.
//
// [Common] has the elements that all schemes share. A scheme declares its own in a
// [Table], since the schemes give some tags different meanings.
package element
