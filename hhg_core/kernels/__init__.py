"""The tools that all kernels share: compiling, vectors and buffers."""
