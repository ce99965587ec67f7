//! Derives the default meter name of `#[timed]` and `#[counted]` from the function's path.

/// Converts the type name of an item inside a function to a dotted name. For example,
/// `<shop::Cart<_> as shop::Priced>::total::{{closure}}::Inside` becomes `shop.Cart.total`.
///
/// If the `impl` is for a type from another crate, or for a type with no plain name, the result is
/// built from `plain_path`, which has no type.
pub(super) fn function_path(path_inside: &str, plain_path: &str) -> String {
    let path = path_inside.rsplit_once("::").map_or(path_inside, |(function, _)| function);
    // `brackets` says, for each open `<`, whether the text inside is kept. Only the self type of an
    // `impl` is kept.
    let (mut brackets, mut kept) = (Vec::new(), String::new());
    for (at, c) in path.char_indices() {
        let is_kept = brackets.iter().all(|&is_kept| is_kept);
        match c {
            '<' => brackets.push(kept.is_empty() || kept.ends_with("::")),
            '>' if !path[..at].ends_with('-') => drop(brackets.pop()),
            ' ' if path[at..].starts_with(" as ") => {
                brackets.last_mut().into_iter().for_each(|last| *last = false)
            }
            _ if is_kept => kept.push(c),
            _ => {}
        }
    }
    // An `impl` outside its type's module is written `module::<impl Trait for Type>`.
    let own = kept.rsplit([' ', '&']).next().unwrap_or_default();
    let parts: Vec<&str> = own.split("::").filter(|part| *part != "{{closure}}").collect();
    let are_words = parts.iter().all(|part| part.chars().all(|c| c.is_alphanumeric() || c == '_'));
    match are_words && parts.first().copied() == plain_path.split("::").next() {
        true => parts.join("."),
        false => plain_path.replace("::", "."),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_path_keeps_modules_the_type_and_the_function() {
        for (inside, path) in [
            ("shop::total::Inside", "shop.total"),
            ("shop::Cart<_>::total::{{closure}}::Inside", "shop.Cart.total"),
            ("<shop::Cart<fn() -> u8> as shop::Priced<u8>>::total::Inside", "shop.Cart.total"),
            ("<&mut shop::Cart as shop::Priced>::total::Inside", "shop.Cart.total"),
            ("shop::tax::<impl shop::Priced for shop::Cart>::total::Inside", "shop.Cart.total"),
            ("shop::tax::<impl shop::Cart>::total::Inside", "shop.Cart.total"),
            ("<[u8; 2] as shop::Priced>::total::Inside", "shop.tax.total"),
            ("<(u8, shop::Cart) as shop::Priced>::total::Inside", "shop.tax.total"),
            ("<alloc::vec::Vec<u8> as shop::Priced>::total::Inside", "shop.tax.total"),
        ] {
            assert_eq!(super::function_path(inside, "shop::tax::total"), path);
        }
    }
}
