// The work of `paddock resolve -`, with git-url-parse: a path for each URL on stdin.
import { readFileSync, writeFileSync } from "node:fs";

import parse from "git-url-parse";

const paths = readFileSync(0, "utf8")
  .trimEnd()
  .split("\n")
  .map((line) => {
    const { source, owner, name } = parse(line);
    return `/workspace/dev/${source}/${owner}/${name}\n`;
  });
writeFileSync(1, paths.join(""));
