// A path as it is asked for, beside the IGP's.

/** @import { Ways } from "./chart.js" */
/** @import { Scene } from "./scene.js" */
/** @import { Path, PathAnswer } from "./types.js" */

import * as address from "./address.js";
import { cause, get } from "./api.js";
import { byId, fill, list, make, paced, part, table } from "./dom.js";
import { bandwidth, delay, figure, MISSING, percent, whole } from "./format.js";
import { suggest } from "./search.js";

/** @type {[string, string, (value: number) => string][]} */
const TOTALS = [
  ["Delay", "delay_us", delay],
  ["Variation", "delay_variation_us", delay],
  ["Loss", "loss_percent", percent],
  ["Highest LBU", "max_lbu_percent", percent],
  ["Highest LRBU", "max_lrbu_percent", percent],
  ["Least residual bandwidth", "min_residual_bandwidth_bps", bandwidth],
  ["Hops", "hops", whole],
  ["IGP metric", "igp_metric", whole],
  ["TE metric", "te_metric", whole],
];

export class Paths {
  #form = byId("question", HTMLFormElement);
  #fields = [...this.#form.querySelectorAll("input"), ...this.#form.querySelectorAll("select")];
  /** @type {Scene | undefined} */
  #scene;
  #question = "";
  /** The ends of the last answer. */
  #answered = "";
  #draw;
  #compute = paced(() => this.#ask(), 0);
  #follow = paced(() => this.#compute(), 2000);

  /** @param {(ways: Ways, isNew: boolean) => void} draw */
  constructor(draw) {
    this.#draw = draw;
    const submit = () => {
      const value = (/** @type {HTMLInputElement | HTMLSelectElement} */ field) =>
        "checked" in field && field.type === "checkbox"
          ? field.checked
            ? "true"
            : ""
          : field.value.trim();
      address.set(
        Object.fromEntries(this.#fields.map((field) => [field.name, value(field)])),
        true,
      );
    };
    this.#form.onchange = submit;
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      submit();
      this.#compute();
    };
    this.#form.oninput = ({ target }) => {
      if (this.#scene && target instanceof HTMLInputElement && target.list)
        suggest("path-names", this.#scene, target.value);
    };
    part("path-clear").onclick = () =>
      address.set(Object.fromEntries(this.#fields.map((field) => [field.name, ""])), true);
  }

  /**
   * The first click chooses where the path begins, and the second where it ends.
   * @param {string} name
   */
  pick(name) {
    address.set(
      address.get("from") && !address.get("to") ? { to: name } : { from: name, to: "" },
      true,
    );
  }

  /** @param {Scene} scene */
  show(scene) {
    const [question, isChanged] = [this.#asked(), scene !== this.#scene];
    const isFirst = !this.#scene?.routers.length;
    this.#scene = scene;
    if (question !== this.#question) {
      for (const field of this.#fields) {
        if ("checked" in field && field.type === "checkbox")
          field.checked = address.get(field.name) === "true";
        else field.value = address.get(field.name);
      }
    }
    if (question !== this.#question || (isChanged && isFirst)) this.#compute();
    else if (isChanged) this.#follow();
    this.#question = question;
  }

  hide() {
    this.#question = "";
  }

  #asked() {
    return JSON.stringify(
      [...this.#fields.map((field) => field.name), "protocol", "at", "tab"].map(address.get),
    );
  }

  async #ask() {
    const [scene, question] = [this.#scene, this.#asked()];
    if (!scene || address.get("tab") !== "path") return;
    const names = ["from", "to"].map(address.get);
    const ends = names.flatMap((name) => scene.router(name) ?? []);
    const say = (/** @type {string} */ className, /** @type {string} */ text) => {
      fill(part("answer"), make("p", className, text));
      this.#draw({ route: [], igp: [], ends }, false);
    };
    if (address.get("at"))
      return say("warn", "Paths are computed on the TED as it is now. Press Live to see one.");
    if (!names.every(Boolean)) return say("faint", "Choose two routers, here or on the map.");
    /** @type {[string, string][]} */
    const plain = ["from", "to", "protocol"].map((key) => [
      key,
      (key !== "protocol" && scene.router(address.get(key))?.nodes[0]) || address.get(key),
    ]);
    /** @type {[string, string][]} */
    const wishes = this.#fields
      .filter(({ name }) => name !== "from" && name !== "to")
      .map(({ name }) => [name, address.get(name)]);
    /** @type {PathAnswer[] | string} */
    const answers = await Promise.all(
      [[...plain, ...wishes], plain].map((query) => get("api/v1/path", query)),
    ).catch(cause);
    if (question !== this.#asked()) return;
    if (typeof answers === "string") return say("bad", `No answer: ${answers}.`);
    fill(part("answer"), ...compare(answers));
    const [route, igp] = answers.map(({ path }) => path?.links ?? []);
    this.#draw({ route, igp, ends }, this.#answered !== "" && this.#answered !== names.join());
    this.#answered = names.join();
  }
}

/** @param {PathAnswer[]} answers */
function compare(answers) {
  const [own, igp] = answers;
  const isSame = own.path && own.path.links.join() === igp.path?.links.join();
  const totals = TOTALS.map(([name, field, write]) => [
    name,
    ...answers.map(({ path }) => (path ? figure(path[field], write) : MISSING)),
  ]);
  return [
    make("div", "", make("h3", "route", "This path"), way(own), list("faint", own.notes)),
    make(
      "div",
      "",
      make("h3", "igp", "IGP path"),
      isSame ? make("p", "", "It is the same.") : way(igp),
    ),
    answers.some(({ path }) => path) && table(["", "This path", "IGP path"], totals),
  ];
}

/** @param {PathAnswer} answer */
function way({ path, no_path, gave_up }) {
  return path
    ? make("p", "", routers(path))
    : make("p", "bad", `${no_path ? "No path" : "No answer"}: ${(no_path ?? gave_up)?.message}.`);
}

/** @param {Path} path */
function routers({ steps }) {
  return [steps[0]?.from, ...steps.map((step) => step.to)].join(" → ");
}
