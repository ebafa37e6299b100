// A control for each live parameter.
"use strict";

const SETTLE_MILLISECONDS = 700;  // until then, an update may still hold the value from before

class Control {
  constructor(spec, send) {
    Object.assign(this, {spec, send, waiting: false, queued: [], changedAt: -Infinity});
    const named = {"aria-label": spec.target};
    if (spec.choices.length) {
      this.field = element("select", named, ...spec.choices.map((c) => element("option", {}, c)));
    } else if (spec.type === "bool") {
      this.field = element("input", {...named, type: "checkbox"});
    } else {
      this.field = element("input", {...named, type: "text", placeholder: "not set"});
    }
    this.field.addEventListener("input", () => (this.typing = this.field.type === "text"));
    this.field.addEventListener("blur", () => (this.typing = false));
    this.field.addEventListener("change", () => {
      this.typing = false;
      this.change(spec.type === "bool" ? this.field.checked : this.field.value.trim() || null);
    });
    this.refusal = element("p", {class: "refusal", role: "alert"});
    this.node = element("div", {class: "control"},
      element("label", {}, element("span", {}, spec.name), this.field));
    if (spec.slider) this.node.append(this.makeSlider(spec.slider));
    this.node.append(element("small", {}, spec.help), this.refusal);
  }

  makeSlider(range) {
    const label = `${this.spec.target} slider`;
    this.slider = element("input", {type: "range", "aria-label": label, ...range});
    this.slider.addEventListener("input", () => {
      this.field.value = this.slider.value;
      this.change(this.slider.valueAsNumber);
    });
    return this.slider;
  }

  // One change is under way at a time, and of those made meanwhile only the last counts.
  change(value) {
    this.changedAt = performance.now();
    if (this.waiting) {
      this.queued = [value];
    } else {
      this.waiting = true;
      this.send({kind: "set", target: this.spec.target, value});
    }
  }

  answered(refusal) {
    setText(this.refusal, refusal ?? "");
    setTimeout(() => {
      this.waiting = false;
      if (this.queued.length) this.change(this.queued.pop());
    }, 100);
  }

  // Somebody else may have changed it, or our change may have been refused.
  show(value) {
    const recent = performance.now() < this.changedAt + SETTLE_MILLISECONDS;
    if (this.typing || this.waiting || recent) return;
    if (this.spec.type === "bool") this.field.checked = value;
    else if (this.field.value !== String(value ?? "")) this.field.value = value ?? "";
    if (this.slider && typeof value === "number" && this.slider.valueAsNumber !== value) {
      this.slider.min = Math.min(this.slider.min, value);
      this.slider.max = Math.max(this.slider.max, value);
      this.slider.value = value;
    }
  }
}

// Returns the controls by their targets.
function makeControls(holder, specs, send) {
  const controls = specs.map((spec) => new Control(spec, send));
  const blocks = [...Map.groupBy(controls, (control) => control.spec.block)];
  const roomy = matchMedia("(min-width: 1100px)").matches;
  holder.replaceChildren(...blocks.map(([block, own], index) =>
    element("details", roomy || index === 0 ? {open: ""} : {},
      element("summary", {}, block), ...own.map((control) => control.node))));
  if (!specs.length) holder.append(element("small", {}, "The blocks that run here have none."));
  return new Map(controls.map((control) => [control.spec.target, control]));
}
