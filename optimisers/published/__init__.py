"""Published methods, each as its paper describes it. Each module lists the choices made."""
