//! The types that can be the value of a tag, and how each becomes text or an index.

use std::{
    borrow::Cow,
    fmt::{self, Display, Write},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    rc::Rc,
    sync::Arc,
};

use arrayvec::ArrayString;

/// The value of a tag: a derived enum, a `bool`, an integer, a string, a `char`, an address, or an `Option`
/// of one. `None` leaves the tag out, and so does `Some("")`.
///
/// For any other type:
///
/// ```
/// use shardmeter::{TagBuffer, TagValue};
///
/// struct Version(u8, u8);
///
/// impl TagValue for Version {
///     fn as_tag<'a>(&'a self, buffer: &'a mut TagBuffer) -> &'a str {
///         buffer.format(format_args!("{}.{}", self.0, self.1))
///     }
/// }
///
/// assert_eq!(Version(1, 2).as_tag(&mut TagBuffer::new()), "1.2");
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be the value of a tag",
    label = "use a string, an integer, a `bool` or an `Option`, or `#[derive(TagValue)]` on your own type"
)]
pub trait TagValue {
    /// Its text, which may be written into `buffer`.
    fn as_tag<'a>(&'a self, buffer: &'a mut TagBuffer) -> &'a str;

    /// How many values there are, or zero if they are not known.
    #[doc(hidden)]
    const __VALUES: usize = 0;
    #[doc(hidden)]
    const __IS_OPTIONAL: bool = false;
    /// The least and the greatest value, if it is an integer.
    #[doc(hidden)]
    const __INTEGERS: Option<[i128; 2]> = None;

    /// `None` if the tag is left out.
    #[doc(hidden)]
    fn __integer(&self) -> Option<i128> {
        None
    }

    #[doc(hidden)]
    fn __value_index(&self) -> usize {
        0
    }

    #[doc(hidden)]
    fn __nth_value(_index: usize) -> &'static str {
        ""
    }
}

/// Makes an enum a value, and a set of one tag.
#[doc(hidden)]
#[macro_export]
macro_rules! __known_tag {
    ($type:ident as $key:literal [$($value:literal),+] |$this:ident| $index:expr) => {
        impl $crate::TagValue for $type {
            const __VALUES: usize = [$(::core::concat!($value)),+].len();

            #[inline]
            fn as_tag<'a>(&'a self, _: &'a mut $crate::TagBuffer) -> &'a str {
                <Self as $crate::TagValue>::__nth_value($crate::TagValue::__value_index(self))
            }

            #[inline(always)]
            fn __value_index(&self) -> usize {
                let $this = self;
                $index
            }

            #[inline]
            fn __nth_value(index: usize) -> &'static str {
                const VALUES: &[&str] = &[$(::core::concat!($value)),+];
                VALUES[index]
            }
        }

        // The lifetime keeps this from being an error where the enum is not `Copy`.
        impl $crate::TagSet for $type where for<'any> $type: ::core::marker::Copy {
            const COUNT: usize = <Self as $crate::TagValue>::__VALUES;

            #[inline]
            fn index(self) -> usize {
                $crate::TagValue::__value_index(&self)
            }

            fn tags(index: usize) -> ::std::vec::Vec<(&'static str, ::std::string::String)> {
                ::std::vec![($key, <Self as $crate::TagValue>::__nth_value(index).into())]
            }
        }

        impl $crate::Tags for $type {
            type Declared = Self;
            type Shape = $crate::__derive::Width<1, { <$type as $crate::Tags>::__SETS > 0 }>;
            const __KEYS: &'static [(&'static str, bool)] = &[($key, false)];
            const __SETS: usize = $crate::__derive::indexed_sets(<Self as $crate::TagValue>::__VALUES, false);

            #[inline(always)]
            fn __set_index(&self) -> usize {
                $crate::TagValue::__value_index(self)
            }

            fn __nth_set(index: usize) -> ::std::vec::Vec<::std::string::String> {
                ::std::vec![<Self as $crate::TagValue>::__nth_value(index).into()]
            }

            #[inline(always)]
            fn __write<'a>(&'a self, buffers: &'a mut [$crate::TagBuffer], values: &mut [&'a str]) {
                values[0] = $crate::TagValue::as_tag(self, &mut buffers[0]);
            }
        }
    };
}

/// Room on the stack for the text of a [`TagValue`].
#[derive(Default)]
pub struct TagBuffer {
    digits: itoa::Buffer,
    short: ArrayString<64>,
    long: String,
}

impl TagBuffer {
    /// An empty one.
    #[inline(always)]
    pub fn new() -> Self {
        Self::default()
    }

    /// Writes a value. It allocates only for more than 64 bytes.
    pub fn format(&mut self, value: impl Display) -> &str {
        self.short.clear();
        if write!(self.short, "{value}").is_ok() {
            return &self.short;
        }
        self.long.clear();
        let _ = write!(self.long, "{value}");
        &self.long
    }
}

impl fmt::Debug for TagBuffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TagBuffer").finish_non_exhaustive()
    }
}

macro_rules! open_values {
    ($($type:ty),+ => |$value:ident, $buffer:pat_param| $text:expr) => {$(
        impl TagValue for $type {
            #[inline(always)]
            fn as_tag<'a>(&'a self, $buffer: &'a mut TagBuffer) -> &'a str {
                let $value = self;
                $text
            }
        }
    )+};
}

open_values!(str, String, Cow<'_, str>, Box<str>, Arc<str>, Rc<str> => |text, _| text);
open_values!(u128, i128 => |number, buffer| buffer.digits.format(*number));
open_values!(char, IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr => |value, buffer| buffer.format(value));

macro_rules! integers {
    ($($type:ty),+) => {$(
        impl TagValue for $type {
            const __INTEGERS: Option<[i128; 2]> = Some([Self::MIN as i128, Self::MAX as i128]);

            #[inline(always)]
            fn as_tag<'a>(&'a self, buffer: &'a mut TagBuffer) -> &'a str {
                buffer.digits.format(*self)
            }

            #[inline(always)]
            fn __integer(&self) -> Option<i128> {
                Some(*self as i128)
            }
        }
    )+};
}

integers!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize);

impl TagValue for bool {
    const __VALUES: usize = 2;

    #[inline(always)]
    fn as_tag<'a>(&'a self, _: &'a mut TagBuffer) -> &'a str {
        Self::__nth_value(self.__value_index())
    }

    #[inline(always)]
    fn __value_index(&self) -> usize {
        usize::from(*self)
    }

    #[inline(always)]
    fn __nth_value(index: usize) -> &'static str {
        ["false", "true"][index]
    }
}

impl<T: TagValue> TagValue for Option<T> {
    const __VALUES: usize = if T::__VALUES == 0 { 0 } else { T::__VALUES + 1 };
    const __IS_OPTIONAL: bool = true;
    const __INTEGERS: Option<[i128; 2]> = T::__INTEGERS;

    #[inline(always)]
    fn __integer(&self) -> Option<i128> {
        self.as_ref()?.__integer()
    }

    #[inline(always)]
    fn as_tag<'a>(&'a self, buffer: &'a mut TagBuffer) -> &'a str {
        self.as_ref().map_or("", |value| value.as_tag(buffer))
    }

    #[inline(always)]
    fn __value_index(&self) -> usize {
        self.as_ref().map_or(T::__VALUES, T::__value_index)
    }

    fn __nth_value(index: usize) -> &'static str {
        if index < T::__VALUES { T::__nth_value(index) } else { "" }
    }
}

impl<T: TagValue + ?Sized> TagValue for &T {
    const __VALUES: usize = T::__VALUES;
    const __IS_OPTIONAL: bool = T::__IS_OPTIONAL;
    const __INTEGERS: Option<[i128; 2]> = T::__INTEGERS;

    #[inline(always)]
    fn __integer(&self) -> Option<i128> {
        T::__integer(self)
    }

    #[inline(always)]
    fn as_tag<'a>(&'a self, buffer: &'a mut TagBuffer) -> &'a str {
        T::as_tag(self, buffer)
    }

    #[inline(always)]
    fn __value_index(&self) -> usize {
        T::__value_index(self)
    }

    fn __nth_value(index: usize) -> &'static str {
        T::__nth_value(index)
    }
}
