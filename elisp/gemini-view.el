;;; gemini-view.el --- Buffers that show a project's proposals  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; What the list, the diff and the journal share: one buffer a project, which is
;; kept up to date while it is visible.  The service sends only the reviews that
;; the view does not have, and refuses a decision on one that has changed.

;;; Code:

(require 'gemini-proposal)

(cl-defstruct (gemini--view (:copier nil))
  "How a buffer gets what it shows."
  (method nil :documentation "What it asks of the service.")
  (params nil :documentation "Further parameters for that.")
  (draw nil :documentation "A function that shows the answer."))

(defvar-local gemini--view nil
  "The kind of view that this buffer is.")

(defvar-local gemini--shown nil
  "The reviews in this view, in order.")

(defvar-local gemini--requests 0
  "How often this view has asked.  Only the last answer is drawn.")

(defun gemini--show-view (name mode &optional action)
  "Show the current project's view called NAME, whose major mode is MODE.
ACTION is as for `display-buffer'."
  (let ((root (gemini--root)))
    (pop-to-buffer
     (or (seq-find (lambda (buffer) (eq (buffer-local-value 'major-mode buffer) mode))
                   (gemini--views root))
         (gemini--make-view name mode root))
     action)
    (gemini--refresh)))

(defun gemini--make-view (name mode root)
  "Return a new view of ROOT called NAME, whose major mode is MODE."
  (with-current-buffer (generate-new-buffer (format "*gemini %s*" name))
    (setq default-directory root)
    ;; Evil's normal state would take every key of a view.
    (when (boundp 'evil-emacs-state-modes) (add-to-list 'evil-emacs-state-modes mode))
    (funcall mode)
    (setq gemini--root root)
    (setq-local revert-buffer-function (lambda (&rest _) (gemini--refresh)))
    (add-hook 'window-buffer-change-functions #'gemini--refresh-window nil t)
    (add-hook 'window-selection-change-functions #'gemini--refresh-window nil t)
    (add-hook 'gemini--redraw-functions #'gemini--refresh-views)
    (add-hook 'first-change-hook #'gemini--refresh-after-edit)
    (add-hook 'after-save-hook #'gemini--refresh-after-edit)
    (current-buffer)))

(defun gemini--views (&optional root)
  "Return the views of ROOT, or of every project."
  (seq-filter (lambda (buffer)
                (and (buffer-local-value 'gemini--view buffer)
                     (or (not root) (equal (buffer-local-value 'gemini--root buffer) root))))
              (buffer-list)))

;;;; Keeping up to date

(defun gemini--view-request ()
  "Count a request for what this view lacks, and return its parameters."
  (cl-incf gemini--requests)
  `(:known ,(gemini--review-keys gemini--shown) ,@(gemini--view-params gemini--view)))

(defun gemini--draw (answer known)
  "Show ANSWER in this view, which had the reviews KNOWN when it asked."
  (setq gemini--shown (gemini--merge-reviews answer (append known gemini--shown)))
  (funcall (gemini--view-draw gemini--view) answer))

(defun gemini--refresh ()
  "Bring this view up to date now."
  (let* ((known gemini--shown)
         (params `(,@(and gemini--deciding '(:quick t)) ,@(gemini--view-request)))
         (number gemini--requests))
    (gemini--draw (apply #'gemini--ask gemini--root (gemini--view-method gemini--view) params)
                  known)
    ;; A timer has asked meanwhile, and this may have been drawn over its answer.
    (unless (= number gemini--requests) (gemini--refresh-later (current-buffer)))))

(defun gemini--refresh-later (buffer)
  "Bring the view BUFFER up to date without waiting, if it is visible."
  (when (and (buffer-live-p buffer) (get-buffer-window buffer 'visible))
    (with-current-buffer buffer
      (let* ((known gemini--shown)
             (params (gemini--view-request))
             (number gemini--requests))
        (gemini--ask-later
         gemini--root (gemini--view-method gemini--view) params
         (lambda (answer)
           (cond ((not (and (buffer-live-p buffer)
                            (= number (buffer-local-value 'gemini--requests buffer)))))
                 ;; The user may be giving a reason for what is shown now.
                 ((active-minibuffer-window) (run-at-time 1 nil #'gemini--refresh-later buffer))
                 (t (with-current-buffer buffer (gemini--draw answer known))))))))))

(defun gemini--refresh-views (root &optional now)
  "Bring the visible views of ROOT up to date, and with NOW, wait for that."
  (dolist (buffer (gemini--views root))
    (if (and now (or (eq buffer (current-buffer)) (get-buffer-window buffer 'visible)))
        (with-current-buffer buffer (gemini--refresh))
      (gemini--refresh-later buffer))))

(defun gemini--refresh-window (window)
  "Bring the view in WINDOW up to date, now that the user is looking at it."
  (when (and (window-live-p window) (buffer-local-value 'gemini--view (window-buffer window)))
    ;; This runs during redisplay, which is no time to start a process.
    (run-at-time 0 nil #'gemini--refresh-later (window-buffer window))))

(defun gemini--refresh-after-edit ()
  "Bring the visible views up to date, since editing a file can outdate a run."
  (when (and buffer-file-name (not gemini--deciding))
    (dolist (view (gemini--views)) (run-at-time 0 nil #'gemini--refresh-later view))))

(defmacro gemini--deciding-in-view (&rest body)
  "Run BODY, and redraw the view if it was showing something out of date."
  (declare (indent 0) (debug t))
  `(condition-case nil
       (progn ,@body)
     (gemini-outdated (gemini--refresh)
                      (user-error "The proposals have changed; look again"))))

(provide 'gemini-view)
;;; gemini-view.el ends here
