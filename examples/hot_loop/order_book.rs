//! A small limit order book with price-time priority, and a stream of orders for it.

use std::collections::VecDeque;

const PRICES: usize = 64;
/// The oldest order at a price is cancelled when this many rest there.
const DEEPEST_QUEUE: usize = 128;

#[derive(Clone, Copy)]
pub struct Order {
    is_buy: bool,
    price: usize,
    quantity: u32,
}

/// An endless stream of random orders around the middle price. A few orders are large enough to
/// sweep several price levels.
pub struct Orders(pub u64);

impl Orders {
    pub fn next(&mut self) -> Order {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        let bits = self.0 >> 24;
        let (is_buy, is_large) = (bits & 1 == 0, (bits >> 1).is_multiple_of(512));
        let eagerness = if is_large { 24 } else { (bits >> 12) as usize % 16 };
        Order {
            is_buy,
            price: if is_buy { PRICES / 2 - 12 + eagerness } else { PRICES / 2 + 12 - eagerness },
            quantity: (1 + (bits >> 20) as u32 % 100) * if is_large { 100 } else { 1 },
        }
    }
}

pub struct OrderBook {
    bids: Side,
    asks: Side,
}

struct Side {
    /// The quantities that rest at each price, oldest first.
    queues: [VecDeque<u32>; PRICES],
    /// A bit for each price, which is set if any order rests at that price.
    occupied: u64,
}

impl OrderBook {
    pub fn new() -> Self {
        let side = || Side {
            queues: std::array::from_fn(|_| VecDeque::with_capacity(DEEPEST_QUEUE)),
            occupied: 0,
        };
        Self { bids: side(), asks: side() }
    }

    /// Matches as much of the order as possible, adds the remainder to the book, and returns the
    /// number of trades.
    #[inline(never)]
    pub fn submit(&mut self, Order { is_buy, price, mut quantity }: Order) -> u64 {
        let (own, other) = if is_buy {
            (&mut self.bids, &mut self.asks)
        } else {
            (&mut self.asks, &mut self.bids)
        };
        let mut trades = 0;
        while quantity > 0 && other.occupied != 0 {
            let best = if is_buy { other.occupied.trailing_zeros() } else { other.occupied.ilog2() }
                as usize;
            if (is_buy && best > price) || (!is_buy && best < price) {
                break;
            }
            quantity -= other.take(best, quantity);
            trades += 1;
        }
        if quantity > 0 {
            own.rest(price, quantity);
        }
        trades
    }
}

impl Side {
    fn take(&mut self, price: usize, wanted: u32) -> u32 {
        let queue = &mut self.queues[price];
        let taken = queue[0].min(wanted);
        queue[0] -= taken;
        if queue[0] == 0 {
            queue.pop_front();
        }
        if queue.is_empty() {
            self.occupied &= !(1 << price);
        }
        taken
    }

    fn rest(&mut self, price: usize, quantity: u32) {
        let queue = &mut self.queues[price];
        if queue.len() == DEEPEST_QUEUE {
            queue.pop_front();
        }
        queue.push_back(quantity);
        self.occupied |= 1 << price;
    }
}
