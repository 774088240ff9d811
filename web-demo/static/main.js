import init, { start } from "./donar.js";

await init({ module_or_path: new URL("donar_bg.wasm", import.meta.url) });
start();
