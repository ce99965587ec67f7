#![no_main]
shardmeter_fuzz::fuzz!(COMMAND_LINE);
