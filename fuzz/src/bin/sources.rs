#![no_main]
shardmeter_fuzz::fuzz!(SOURCES);
