// Runs the slow jobs, so that the page never waits for them.
import init, { work } from "./donar.js";

const ready = init({ module_or_path: new URL("donar_bg.wasm", import.meta.url) });
onmessage = async ({ data }) => {
  await ready;
  postMessage(work(data));
};
