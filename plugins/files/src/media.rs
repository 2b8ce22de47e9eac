use paddock_sdk::forge::encode_path;

use crate::prelude::*;

/// Reads an image, a sound or any other binary file, and returns it in Base64 with its media type.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct ReadMediaFile {
    path: String,
}

impl Tool for ReadMediaFile {
    const NAME: &str = "read_media_file";
    const EFFECT: Effect = Effect::Reads;
    const MIRROR: Mirror = Mirror::Blocks;

    fn run(self, dir: Dir) -> Result<Output> {
        let file = dir.open(&self.path)?;
        if file.size() > LARGEST_RESULT as u64 {
            return Err(too_large(&self.path, "make a smaller copy"));
        }
        let real = dir.locate(&self.path)?;
        let uri = format!("file://{}", encode_path(real.split('/')));
        Ok(Output::media(
            media_type(&real),
            &uri,
            file.read_range(0, LARGEST_RESULT)?,
        ))
    }
}

fn media_type(path: &str) -> &'static str {
    match path
        .rsplit_once('.')
        .map_or("", |(_, extension)| extension)
        .to_ascii_lowercase()
        .as_str()
    {
        "bmp" => "image/bmp",
        "gif" => "image/gif",
        "jpeg" | "jpg" => "image/jpeg",
        "png" => "image/png",
        "svg" => "image/svg+xml",
        "webp" => "image/webp",
        "flac" => "audio/flac",
        "mp3" => "audio/mpeg",
        "ogg" => "audio/ogg",
        "wav" => "audio/wav",
        _ => "application/octet-stream",
    }
}
