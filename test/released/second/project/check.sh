mkdir -p build; echo built > build/out
