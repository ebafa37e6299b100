from ....blocks.support.memory import keep_freed_memory as keep_freed_memory
