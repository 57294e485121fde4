"""Published methods, each as its paper describes it. docs/methods.md lists the choices made."""
