//! A component that knows nothing of Paddock.

// Its exports link only as WebAssembly, and wit-bindgen writes all of the unsafe code.
#![cfg(target_family = "wasm")]
#![allow(missing_docs, unreachable_pub, unsafe_code)]

use exports::test::plain::{counters, values};

wit_bindgen::generate!({ path: "wit", world: "plain", generate_all });

struct Plain;

export!(Plain);

impl Guest for Plain {
    fn divide(dividend: u64, divisor: Option<u64>) -> Result<u64, Problem> {
        match divisor.unwrap_or(2) {
            0 => Err(Problem::ByZero),
            divisor if divisor > dividend => Err(Problem::TooLarge(divisor)),
            divisor => Ok(dividend / divisor),
        }
    }

    fn ratio(a: f32, b: f32) -> f32 {
        a / b
    }

    fn place(at: Point) {
        println!("placed at {}", at.x);
    }

    fn read_file(path: String) -> Result<String, String> {
        std::fs::read_to_string(&path).map_err(|_| format!("cannot read {path}"))
    }

    fn variables() -> u32 {
        std::env::vars().count() as u32
    }

    fn zeros(count: u32) -> Vec<u8> {
        vec![0; count as usize]
    }

    fn setting(key: String) -> Option<String> {
        wasi::config::store::get(&key).unwrap()
    }

    fn spin() {
        loop {
            std::hint::spin_loop();
        }
    }
}

impl values::Guest for Plain {
    fn echo(value: values::Everything) -> values::Everything {
        value
    }

    fn show(value: values::Everything) -> String {
        let values::Everything {
            yes,
            unsigned,
            signed,
            single,
            double,
            letter,
            text,
            bytes,
            nested,
            bare,
            ..
        } = &value;
        let (colour, rights) = (value.colour as u8, value.rights.bits());
        let point = |point: &Point| format!("{} {:?}", point.x, point.label);
        let shapes = value.shapes.iter().map(|shape| match shape {
            values::Shape::Nothing => "nothing".to_owned(),
            values::Shape::Dot(at) => point(at),
            values::Shape::Maybe(number) => format!("{number:?}"),
            values::Shape::Line(points) => {
                format!("{:?}", Vec::from_iter(points.iter().map(point)))
            }
        });
        let shapes = Vec::from_iter(shapes);
        let outcome = value
            .outcome
            .as_ref()
            .map(point)
            .map_err(|colour| *colour as u8);
        format!(
            "{yes} {unsigned:?} {signed:?} {single:?} {double:?} {} {:?} {bytes:?} {colour} {rights} {shapes:?} {nested:?} {outcome:?} {bare:?}",
            u32::from(*letter),
            text.as_bytes(),
        )
    }

    fn name() -> String {
        "values".to_owned()
    }
}

impl counters::Guest for Plain {
    type Counter = Self;

    fn peek(_: counters::CounterBorrow<'_>) -> u32 {
        0
    }

    fn name() -> String {
        "counters".to_owned()
    }
}

impl counters::GuestCounter for Plain {
    fn new() -> Self {
        Self
    }
}

impl exports::exports::Guest for Plain {
    fn init() {}
}
