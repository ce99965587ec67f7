#![no_main]
shardmeter_fuzz::fuzz!(REQUESTS);
