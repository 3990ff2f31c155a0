;;; gemini-lookup.el --- What the agent may read about Emacs  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Documentation, source and manuals, for `gemini-api-commands'.  Nothing here
;; reads a variable's value, loads the library that is asked about, or visits its
;; file.  The user's own set-up may hold passwords, so its source is not given.

;;; Code:

(require 'cl-lib)
(require 'seq)
(require 'subr-x)
(cl-eval-when (compile) (require 'find-func) (require 'info))

(defun gemini--known-symbol (name)
  "Return the function or variable called NAME, or signal an error."
  (let ((symbol (intern-soft name)))
    (unless (and symbol (or (fboundp symbol) (boundp symbol) (get symbol 'variable-documentation)))
      (user-error "Emacs %s has no function or variable %s, or has not loaded it" emacs-version
                  name))
    symbol))

(defun gemini-api-describe (name)
  "Return the documentation of the function and of the variable called NAME."
  (let* ((symbol (gemini--known-symbol name))
         (obsolete (lambda (property)
                     (when-let* ((info (get symbol property)))
                       (format " (obsolete since %s: %s)" (car (last info)) (car info))))))
    (concat
     (when (fboundp symbol)
       ;; Unless it is raw, a docstring's key names would load their keymaps.
       (let* ((text (documentation symbol 'raw))
              (usage (help-split-fundoc text symbol)))
         (format "%s %s%s\n%s\n\n" (if (macrop symbol) "Macro" "Function")
                 (or (car usage) (cons symbol (help-function-arglist symbol 'preserve-names)))
                 (or (funcall obsolete 'byte-obsolete-info) "")
                 (or (if usage (cdr usage) text) "It is not documented."))))
     (when (or (boundp symbol) (get symbol 'variable-documentation))
       (format "Variable %s%s\n%s\n" symbol (or (funcall obsolete 'byte-obsolete-variable) "")
               (or (documentation-property symbol 'variable-documentation 'raw)
                   "It is not documented."))))))

(defun gemini--library-file-p (file)
  "Return non-nil if FILE is of Emacs or of an installed package."
  (let ((true (file-truename file)))
    (and (not (member true (mapcar #'file-truename (delq nil (list user-init-file early-init-file
                                                                   custom-file)))))
         (or (file-in-directory-p true (file-name-directory (locate-library "subr")))
             (string-match-p "/\\(site-lisp\\|elpa[^/]*\\|straight\\|elpaca\\)/.*/" true)))))

(defun gemini-api-source (name)
  "Return the definition of the function, or else the variable, called NAME."
  (require 'find-func)
  (let* ((symbol (gemini--known-symbol name))
         (library (or (symbol-file symbol (if (fboundp symbol) 'defun 'defvar))
                      (user-error "%s is written in C, or was not defined in a file" name)))
         (file (locate-file (file-name-sans-extension (string-remove-suffix ".gz" library))
                            load-path '(".el" ".el.gz"))))
    (cond ((not file) (user-error "The source of %s is not installed" name))
          ((file-in-directory-p file default-directory)
           (format "It is in the project's %s." (file-relative-name (file-truename file))))
          ((not (gemini--library-file-p file))
           (user-error "%s is of the user's own set-up, which is private" name))
          (t (with-temp-buffer
               (let ((inhibit-message t)) (insert-file-contents file))
               (with-syntax-table emacs-lisp-mode-syntax-table
                 (unless (re-search-forward (format (if (fboundp symbol) find-function-regexp
                                                      find-variable-regexp)
                                                    (regexp-quote name))
                                            nil t)
                   (user-error "%s is made by a macro in %s" name (file-name-nondirectory file)))
                 (goto-char (match-beginning 0))
                 (let ((parse-sexp-ignore-comments t))
                   (format ";; In %s\n%s" (file-name-nondirectory file)
                           (buffer-substring (point) (scan-sexps (point) 1))))))))))

(defun gemini-api-info (manual &optional topic)
  "Return the node of MANUAL that is called TOPIC, or that its index has for it."
  (require 'info)
  ;; A name with a folder, or a node in parentheses, would have Info read any file.
  (unless (and (string-match-p "\\`[[:alnum:]][[:alnum:]_+.-]*\\'" manual)
               (not (string-match-p "\\`[[:space:]]*(" (or topic ""))))
    (user-error "Give the name of a manual, such as elisp, and of a node or a topic"))
  (let ((Info-history-list nil)
        (Info-selection-hook nil)
        (inhibit-message t))
    (with-temp-buffer
      ;; Info would also look for the manual in the current folder.
      (setq default-directory data-directory)
      (delay-mode-hooks (Info-mode))
      (Info-find-node manual "Top" 'no-going-back)
      (when topic
        (condition-case nil
            (Info-find-node manual topic 'no-going-back)
          (user-error (Info-find-node manual "Top" 'no-going-back) (Info-index topic))))
      (buffer-substring-no-properties (point-min) (point-max)))))

(provide 'gemini-lookup)
;;; gemini-lookup.el ends here
