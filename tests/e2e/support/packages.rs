/// One package for each manager, as static files.
pub(crate) const PUBLISH_PACKAGES: &str = r#"
    mkdir -p package lib/src wheel/tiny-1.0.dist-info www/simple/tiny www/index/ti/ny
    git clone -q --bare app www/app.git; git -C www/app.git update-server-info
    echo '{"name":"tiny","version":"1.0.0"}' > package/package.json; tar czf www/tiny.tgz package
    echo "{\"name\":\"tiny\",\"versions\":{\"1.0.0\":{\"name\":\"tiny\",\"version\":\"1.0.0\",\"dist\":{\"tarball\":\"$URL/tiny.tgz\"}}}}" > www/tiny
    printf 'Metadata-Version: 2.1\nName: tiny\nVersion: 1.0\n' > wheel/tiny-1.0.dist-info/METADATA
    printf 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n' > wheel/tiny-1.0.dist-info/WHEEL; touch wheel/tiny-1.0.dist-info/RECORD; echo 'ANSWER = 42' > wheel/tiny.py
    (cd wheel; python3 -m zipfile -c ../www/simple/tiny/tiny-1.0-py3-none-any.whl tiny.py tiny-1.0.dist-info)
    printf '[package]\nname = "tiny"\nversion = "1.0.0"\n' > lib/Cargo.toml; touch lib/src/lib.rs; mv lib tiny-1.0.0; tar czf www/tiny.crate tiny-1.0.0
    echo "{\"dl\":\"$URL/{crate}.crate\"}" > www/index/config.json
    echo "{\"name\":\"tiny\",\"vers\":\"1.0.0\",\"deps\":[],\"features\":{},\"cksum\":\"$(sha256sum < www/tiny.crate | cut -c-64)\"}" > www/index/ti/ny/tiny
    mkdir app/src; touch app/src/lib.rs
    printf '[package]\nname = "app"\nversion = "1.0.0"\n[dependencies]\ntiny = { version = "1", registry = "own" }\n' > app/Cargo.toml"#;
